# For each N.csv in a folder: fit a smooth of every predictor by REML, with y last. Write the terms on
# its rows and then on those of N.grid, with the intercept first; and each smooth's p-value.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
for (name in sub(".csv", "", Sys.glob("*.csv"), fixed = TRUE)) {
  data <- read.csv(paste0(name, ".csv"))
  X <- data[-ncol(data)]
  formula <- reformulate(sprintf("s(%s)", names(X)), "y")
  model <- if (nrow(data) > 5000) {
    bam(formula, family = arguments[2], data = data, discrete = TRUE)
  } else {
    gam(formula, family = arguments[2], data = data, method = "REML")
  }
  terms <- predict(model, rbind(X, read.csv(paste0(name, ".grid"))), type = "terms")
  writeBin(c(t(cbind(coef(model)[1], terms))), paste0(name, ".terms"))
  writeBin(as.vector(summary(model)$s.pv), paste0(name, ".pvalues"))
}
