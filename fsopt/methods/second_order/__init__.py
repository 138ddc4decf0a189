"""The parts of a Newton step that the methods of several families share."""
