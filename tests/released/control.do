* Loops, conditions and new variables
use columbus.shp, clear
summarize INC
generate rich = INC > r(mean)
egen typical = mean(HOVAL), by(rich)
foreach v of varlist CRIME typical {
    moransi `v', swm(knn 5)
    if r(pI) < 0.001 {
        moransi `v' if CP == 1, swm(pow 2)
    }
}
