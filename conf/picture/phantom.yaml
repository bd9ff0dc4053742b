name: phantom
source: dgexp.paper.pictures:phantom
