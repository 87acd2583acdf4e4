# For task=source: a few features of the sources, and a linear SVM for each pair of classes.
name: source
_target_: spdlearn.source.SourceClassifier
selection: recursive  # or direct
n_features: 20        # for each pair
C: 1.0
spacing: 10.0         # mm between sources, in the sphere or fsaverage
orientation: free     # or fixed: normal to the cortex
class_weight: null  # or balanced, or a weight for each class
