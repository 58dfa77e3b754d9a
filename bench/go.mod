module github.com/stackrun/stackrun/bench

go 1.26.0

require github.com/stackrun/stackrun v0.0.0

replace github.com/stackrun/stackrun => ../
