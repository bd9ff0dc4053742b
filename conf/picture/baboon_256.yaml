# USC-SIPI 4.2.03 at half size. The contrast is fitted, so that denoising starts at the paper's first energy.
name: baboon_256
source: dgexp.paper.pictures:baboon
size: [256, 256]
contrast: 0.97384
