# Writes coxph.csv, the values that test_cox.py expects: Rscript tests/families/coxph.R
library(survival)

people <- read.csv("datasets/mortality.csv")
row <- seq_len(nrow(people)) - 1
people <- transform(people, time = ceiling(2 * years) / 2, w = 0.5 + row %% 7 / 3, id = row %/% 20)
people$start <- people$time * (row %% 4) / 4

fits <- list(
  plain = coxph(Surv(years, died) ~ sex + age + cigarettes, people, robust = TRUE),
  ties = coxph(Surv(time, died) ~ sex + age + cigarettes, people, robust = TRUE),
  strata = coxph(Surv(time, died) ~ sex + age + cigarettes + strata(exercise, quit), people, robust = TRUE),
  entry = coxph(Surv(start, time, died) ~ sex + age + cigarettes, people, robust = TRUE, id = row),
  weights = coxph(Surv(time, died) ~ sex + age + cigarettes, people, weights = w, robust = TRUE),
  clusters = coxph(Surv(time, died) ~ sex + age + cigarettes, people, cluster = id),
  offset = coxph(Surv(time, died) ~ sex + age + cigarettes + offset(log(w)), people, robust = TRUE),
  all = coxph(Surv(start, time, died) ~ sex + age + cigarettes + strata(exercise, quit), people, weights = w, cluster = id)
)

values <- function(fit) {
  fit <- update(fit, control = coxph.control(eps = 1e-13, toler.chol = 1e-15, iter.max = 50))
  curves <- summary(survfit(fit, people[1:3, ], se.fit = FALSE), times = c(2, 7.5))
  list(
    coef = coef(fit), robust = sqrt(diag(fit$var)), model = sqrt(diag(fit$naive.var)),
    loglik = fit$loglik[2], concordance = fit$concordance[["concordance"]],
    survival = c(curves$surv), martingale = head(residuals(fit), 20), zph = cox.zph(fit)$table[, "chisq"]
  )
}

rows <- lapply(names(fits), function(case) cbind(case, setNames(stack(values(fits[[case]])), c("value", "what"))))
write.csv(do.call(rbind, rows)[c("case", "what", "value")], "tests/families/coxph.csv", row.names = FALSE, quote = FALSE)
