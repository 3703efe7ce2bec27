# The national wave in R's survey package: Rscript wave.R FOLDER REPLICATES
# It starts from the drawn sample and the totals, and prints: step, CPU s, wall s, peak MiB so far.
suppressPackageStartupMessages(library(survey))
arguments <- commandArgs(trailingOnly = TRUE)
place <- function(name) file.path(arguments[1], name)
step <- function(name, work) {
  time <- system.time(work)
  peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
  cat(name, time[[1]] + time[[2]], time[[3]], peak, "\n")
}

step("read", {
  units <- read.csv(place("peers/sample.csv"), stringsAsFactors = TRUE)
  totals <- read.csv(place("peers/totals.csv"))
})
step("propensity", {
  units$start <- 1 / (units$probability * fitted(glm(responded ~ log(size) + region, binomial, units)))
})
margins <- ~ region + industry + size
variables <- reformulate(paste0("y", 1:10))
step("weights", {
  design <- svydesign(ids = ~1, strata = ~region, weights = ~start, data = units[units$responded == 1, ])
  known <- setNames(totals$total, paste0(totals$variable, totals$category))
  known <- c("(Intercept)" = sum(totals$total[totals$variable == "region"]), known)
  known <- known[colnames(model.matrix(margins, design$variables))]
  calibrated <- calibrate(design, margins, known)
})
step("estimates", figures <- svyby(variables, ~industry, calibrated, svytotal))
write.csv(figures, place("peers/R.csv"), row.names = FALSE)
if (as.integer(arguments[2]) > 0) step("replicates", {
  replicated <- as.svrepdesign(design, type = "subbootstrap", replicates = as.integer(arguments[2]), compress = FALSE)
  figures <- svyby(variables, ~industry, calibrate(replicated, margins, known, compress = FALSE), svytotal)
})
