# Writes metrics.json. From this folder: Rscript metrics.R
suppressMessages({library(survival); library(riskRegression); library(rms); library(sandwich)})

scored <- function(formula, data, risks, times, ...) {
  found <- Score(list(model = risks), formula, data, times = times, summary = "ipa", ...)
  own <- function(table) table[table$model == "model", ]
  auc <- own(found$AUC$score); brier <- own(found$Brier$score)
  list(horizons = times, auc = auc$AUC, auc_error = auc$se, brier = brier$Brier,
       brier_error = brier$se, scaled_brier = brier$IPA)
}
incidence <- function(fit, times) {
  found <- summary(fit, times = times)
  list(value = found$pstate[, 2], error = found$std.err[, 2])
}
with_error <- function(value, variance) list(value = unname(value), error = sqrt(as.numeric(variance)))

# Progression of MGUS, with death as its competitor. Predictions, weights and groups are made up.
mgus <- read.csv("../data/mgus2.csv")
mgus <- mgus[!is.na(mgus$mspike), ]
mgus$code <- ifelse(mgus$pstat == 1, 1, 2 * mgus$death)
mgus$weight <- 1 + mgus$id %% 4 + mgus$pstat / 2
mgus$group <- rank(mgus$futime, ties.method = "first") %/% 3
times <- c(60.5, 120.5, 240.5)  # Score takes a patient censored at the horizon itself as lost.
risks <- plogis(outer(0.8 * mgus$mspike - 0.02 * mgus$age + 1e-7 * mgus$id - 7, log(times), "+"))
competing <- scored(Hist(ptime, code) ~ 1, mgus, risks, times, cause = 1)
competing$incidence <- incidence(survfit(Surv(ptime, factor(code)) ~ 1, mgus), times)
weighted <- survfit(Surv(ptime, factor(code)) ~ 1, mgus, weights = weight, id = id)
# With several causes, survfit 3.5 ignores `cluster`, so its rows' influences are summed here.
influence <- rowsum(residuals(weighted, times, weighted = TRUE, collapse = FALSE)[, , 2], mgus$group)
competing$designed_incidence <- list(
  value = incidence(weighted, times)$value, error = unname(sqrt(colSums(influence^2))))

# Death in the same table, and death within the follow-up as a yes or no.
mgus$eta <- 0.05 * (mgus$age - 70) + 0.3 * (mgus$sex == "M")
pairs <- concordance(Surv(futime, death) ~ eta, mgus, weights = weight, cluster = group, reverse = TRUE)
cox <- coxph(Surv(futime, death) ~ eta, mgus, weights = weight, cluster = group, ties = "breslow")
curve <- summary(survfit(Surv(futime, death) ~ 1, mgus, weights = weight, cluster = group), times = times)
logistic <- function(formula) {
  fit <- glm(formula, quasibinomial, mgus, weights = weight, control = list(epsilon = 1e-12))
  last <- length(coef(fit))
  with_error(coef(fit)[last], vcovCL(fit, mgus$group, type = "HC0", cadjust = FALSE)[last, last])
}
designed <- list(
  concordance = with_error(pairs$concordance, pairs$var), cox_slope = with_error(coef(cox), vcov(cox)),
  survival = with_error(curve$surv, curve$std.err^2),
  logistic_slope = logistic(death ~ eta), logistic_intercept = logistic(death ~ offset(eta)))

# McLernon and colleagues' model (Ann Intern Med 2023): five years, built on rotterdam, tested on gbsg.
prepared <- function(data, years, event) data.frame(
  years = pmin(years, 5), event = event * (years <= 5), size = as.integer(data$size),
  nodes = findInterval(data$nodes, c(1, 4)), grade = data$grade == 3)
built <- with(rotterdam, prepared(rotterdam, ifelse(recur == 1 | death == 0, rtime, dtime) / 365.25, pmax(recur, death)))
tested <- prepared(transform(gbsg, size = findInterval(size, c(21, 51)) + 1), gbsg$rfstime / 365.25, gbsg$status)
model <- coxph(Surv(years, event) ~ factor(size) + factor(nodes) + grade, built, x = TRUE)
tested$risk <- as.numeric(predictRisk(model, tested, 5))
tested$score <- log(-log(1 - tested$risk))
knots <- quantile(tested$score, c(0.1, 0.5, 0.9), type = 1)
smooth <- coxph(Surv(years, event) ~ rcspline.eval(score, knots, inclx = TRUE), tested, ties = "breslow")
observed <- 1 - summary(survfit(smooth, tested), times = 5)$surv[1, ]
mclernon <- c(
  list(coefficients = unname(coef(model)),
       hazard = exp(tested$score[1] - predict(model, tested[1, ], reference = "zero")),
       observed_over_expected = (1 - min(survfit(Surv(years, event) ~ 1, tested)$surv)) / mean(tested$risk),
       ici = mean(abs(observed - tested$risk))),
  scored(Surv(years, event) ~ 1, tested, tested$risk, 4.99))

hazards <- cox.zph(coxph(Surv(rfstime, status) ~ age + nodes + grade + pgr, gbsg, ties = "breslow"))

answers <- list(competing = competing, designed = designed, mclernon = mclernon,
                proportional_hazards = unname(hazards$table[1:4, "p"]))
writeLines(jsonlite::toJSON(answers, digits = 10, auto_unbox = TRUE, pretty = TRUE), "metrics.json")
