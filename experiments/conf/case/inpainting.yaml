# @package _global_
# The α and β of the paper's denoising, with writing to remove.
picture: {name: cameraman, source: "dgexp.paper.pictures:cameraman", size: [108, 144]}
grey: true
problem: inpainting
mask: text
