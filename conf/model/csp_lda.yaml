# Common spatial patterns and LDA.
name: csp_lda
_target_: spdlearn.decoders.CSPLDA
n_components: 6
shrinkage: oas  # or 0 to 1
