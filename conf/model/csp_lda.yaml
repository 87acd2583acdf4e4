# Common spatial patterns and LDA.
name: csp_lda
_target_: spdlearn.decoders.CSPLDA
n_components: 6
shrinkage: oas  # or 0 to 1
class_weight: null  # or balanced, or a weight for each class
