# Writes alerts.json. From this folder: Rscript alerts.R
suppressMessages({library(survival); library(prodlim); library(riskRegression)})

# Death, and progression with death as its competitor. Risks, weights and groups are made up.
mgus <- read.csv("../data/mgus2.csv")
mgus <- mgus[!is.na(mgus$mspike), ]
mgus$risk <- plogis(0.05 * (mgus$age - 70) + 0.5 * mgus$mspike + 1e-7 * mgus$id - 1)
mgus$weight <- 1 + mgus$id %% 4 + mgus$pstat / 2
mgus$group <- rank(mgus$futime, ties.method = "first") %/% 3
horizon <- 120.5
thresholds <- c(0.2, 0.4, 0.6)

figures <- function(caught, needless, missed, spared) list(
  sensitivity = caught / (caught + missed), specificity = spared / (spared + needless),
  ppv = caught / (caught + needless), npv = spared / (spared + missed))

at <- function(threshold, data) {
  data$alerted <- data$risk >= threshold
  case <- data$code == 1 & data$time <= horizon

  # Score's ROC curve has one censoring curve for all. Bayes' rule gives the predictive values.
  roc <- Score(list(model = as.numeric(data$alerted)), Hist(time, code) ~ 1, data, times = horizon,
               cause = 1, metrics = "auc", plots = "ROC", se.fit = FALSE)$ROC$plotframe
  roc <- roc[roc$TPR > 0 & roc$TPR < 1 - 1e-9, ]
  rate <- summary(survfit(Surv(time, factor(code)) ~ 1, data), times = horizon)$pstate[, 2]
  score <- figures(rate * roc$TPR, (1 - rate) * roc$FPR, rate * (1 - roc$TPR), (1 - rate) * (1 - roc$FPR))

  # riskRegression's weights, with a censoring curve for each side of the threshold.
  sides <- lapply(c(TRUE, FALSE), function(side) {
    own <- data$alerted == side
    followed <- ipcw(Hist(time, code > 0) ~ 1, data[own, ], method = "marginal", times = horizon,
                     subject.times = data$time[own], lag = 1, keep = NULL)
    ended <- data$code[own] > 0 & data$time[own] <= horizon
    weight <- ifelse(ended, 1 / followed$IPCW.subject.times, (data$time[own] > horizon) / followed$IPCW.times)
    c(sum(weight * case[own]), sum(weight * !case[own]))
  })

  # With weights and groups, a predictive value is survfit's incidence on its side.
  designed <- lapply(c(ppv = TRUE, npv = FALSE), function(side) {
    own <- data[data$alerted == side, ]
    fit <- do.call(survfit, list(Surv(time, factor(code)) ~ 1, own, weights = own$weight, id = own$id))
    moves <- residuals(fit, c(1, horizon), weighted = TRUE, collapse = FALSE)[, 2, 2]
    incidence <- summary(fit, times = horizon)$pstate[, 2]
    list(value = if (side) incidence else 1 - incidence, error = sqrt(sum(rowsum(moves, own$group)^2)))
  })
  list(threshold = threshold, score = score, ipcw = do.call(figures, as.list(unlist(sides))), designed = designed)
}

outcomes <- list(
  survival = transform(mgus, time = futime, code = death),
  competing = transform(mgus, time = ptime, code = ifelse(pstat == 1, 1, 2 * death)))
answers <- lapply(outcomes, function(data) lapply(thresholds, at, data[order(data$time, -data$code), ]))
writeLines(jsonlite::toJSON(answers, digits = 10, auto_unbox = TRUE, pretty = TRUE), "alerts.json")
