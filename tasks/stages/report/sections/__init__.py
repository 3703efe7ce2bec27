"""One module for each section of the report; `section(wave)` builds it."""
