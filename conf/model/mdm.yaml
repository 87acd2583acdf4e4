# The nearest Riemannian class mean.
name: mdm
_target_: spdlearn.decoders.MDM
shrinkage: oas  # or 0 to 1
class_weight: null  # or balanced, or a weight for each class
