name: bricks
source: dgexp.paper.pictures:bricks
size: [240, 320]
stands_in_for: the toy-brick photograph
