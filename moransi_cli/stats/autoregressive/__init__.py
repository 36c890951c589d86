"""Spatial autoregressive models: y = Xβ + λWy + u, with u = ρMu + e. Spatial lags of regressors are columns of X.

The estimators need only products with the weights, the log-determinant of I - λW, and a few traces.

A panel has a row for each place and period, with the periods of a place next to each other. A cross-section is a panel
of one period.
"""
