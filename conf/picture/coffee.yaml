# The paper's photograph has the size [3456, 5184].
name: coffee
source: dgexp.paper.pictures:coffee
size: [640, 960]
stands_in_for: the lice photograph
