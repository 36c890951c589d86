* Spatial models, with their impacts and predictions
use columbus.shp, clear
spmatrix create contiguity W, normalize(row)
spmatrix create idistance M
spregress CRIME INC HOVAL, ml dvarlag(W) ivarlag(W: INC)
estat impact
predict double fitted
predict double e, ucresiduals
moransi fitted e, swm(knn 4)
spregress CRIME INC HOVAL, gs2sls dvarlag(W) errorlag(M) heteroskedastic
estat impact INC
display _b[INC] / _se[INC]
spatwmat, name(P) xcoord(X) ycoord(Y) band(0 5) binary standardize eigenval(E)
spatreg CRIME INC, weights(P) eigenval(E) model(error)
