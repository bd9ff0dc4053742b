# USC-SIPI 4.2.03 at half size, as the paper denoises it.
name: baboon_256
source: dgexp.paper.pictures:baboon_256
size: [256, 256]
contrast: 1.0
