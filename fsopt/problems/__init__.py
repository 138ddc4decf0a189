"""Problems hold data and judge points. They know no method."""
