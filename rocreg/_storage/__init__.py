"""The saved model, which docs/file-format.md describes.

Every release must open every earlier file. So the names and meanings in a version of the format
never change, whatever happens to the classes. Each module here has the `write_` and the `read_`
function of one part of the file, and is the only place that knows both that part and its classes.
"""
