# Something that is true of some objects, such as corridor(dock, a1).
string name
string[] objects
