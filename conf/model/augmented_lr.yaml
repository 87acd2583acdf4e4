# The baseline for imagery: the tangent space of covariances with delayed copies of each trial.
name: augmented_lr
_target_: spdlearn.decoders.AugmentedLR
order: 4        # copies of a trial
lag: 0.025      # seconds between two copies
C: 1.0
shrinkage: oas  # or 0 to 1
class_weight: null  # or balanced, or a weight for each class
