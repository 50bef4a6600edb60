"""The models, in a folder for each subject. No subject imports another; each may import the layers below."""
