# R's figures for the samples of tests/support/schools.py, which runs this script.
# It is told only which schools were drawn, and works out every probability from the population.
suppressMessages(library(survey))
arguments <- commandArgs(trailingOnly = TRUE)
schools <- read.csv(arguments[1], colClasses = c(cds = "character"))
drawn <- read.csv(arguments[2], colClasses = "character")

distinct <- function(x, within) ave(as.integer(factor(x)), within, FUN = function(v) length(unique(v)))
schools$district <- paste(schools$cnum, schools$dnum)
schools$half <- schools$cnum <= 25
schools$counties <- length(unique(schools$cnum))
schools$in_county <- distinct(schools$district, schools$cnum)
schools$in_half <- distinct(schools$district, schools$half)
schools$in_district <- distinct(schools$cds, schools$district)

by_size <- function(size, n) {
  p <- n * size / sum(size)
  while (any(p > 1)) {
    p[p >= 1] <- 1
    p[p < 1] <- (n - sum(p == 1)) * size[p < 1] / sum(size[p < 1])
  }
  p
}

design_of <- function(case) {
  s <- schools[schools$cds %in% drawn$id[drawn$case == case], ]
  if (case == "given") {
    return(svydesign(~cnum + district + cds, fpc = ~counties + in_county + in_district, data = s))
  }
  if (case %in% c("srs", "calibrated")) {
    design <- svydesign(~district + cds, strata = ~half, fpc = ~in_half + in_district, data = s)
    if (case == "srs") return(design)
    return(calibrate(design, ~stype, colSums(model.matrix(~stype, schools))))
  }
  for (half in c(TRUE, FALSE)) {
    size <- c(table(schools$district[schools$half == half]))
    own <- s$district[s$half == half]
    s$p1[s$half == half] <- by_size(size, length(unique(own)))[own]
  }
  s$p2 <- pmin(5 / s$in_district, 1)
  s$stratum <- ifelse(s$p1 == 1, s$district, s$half)
  # survey pairs the districts' totals, sorted, with their probabilities in the order of the rows.
  s$district <- as.integer(factor(s$district))
  s <- s[order(s$district), ]
  svydesign(~district + cds, strata = ~stratum, fpc = ~p1 + p2, pps = "brewer", data = s)
}

figures <- NULL
for (case in unique(drawn$case)) {
  whole <- design_of(case)
  for (statistic in c("total", "mean", "ratio")) {
    for (domain in c("", "E", "H", "M")) {
      design <- if (domain == "") whole else subset(whole, stype == domain)
      found <- switch(statistic,
        total = svytotal(~api_stu, design), mean = svymean(~api00, design), ratio = svyratio(~api00, ~api99, design))
      figures <- rbind(figures, data.frame(case, statistic, domain, estimate = c(coef(found)), se = c(SE(found))))
    }
  }
}
figures$survey <- as.character(packageVersion("survey"))
write.csv(figures, arguments[3], row.names = FALSE)
