name: cameraman
source: dgexp.paper.pictures:cameraman
size: [219, 292]
stands_in_for: the surfing photograph
