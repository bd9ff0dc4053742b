# USC-SIPI 4.2.03. The contrast is fitted, so that deblurring starts at the paper's first energy.
name: baboon
source: dgexp.paper.pictures:baboon
size: [512, 512]
contrast: 1.06205
