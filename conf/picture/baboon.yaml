# USC-SIPI 4.2.03, as the paper deblurs it.
name: baboon
source: dgexp.paper.pictures:baboon
size: [512, 512]
contrast: 1.0
