# Logistic regression in the tangent space.
name: tangent_lr
_target_: spdlearn.decoders.TangentLR
C: 1.0
shrinkage: oas  # or 0 to 1
class_weight: null  # or balanced, or a weight for each class
