int32 SUCCESS=0
int32 status -1
string message
