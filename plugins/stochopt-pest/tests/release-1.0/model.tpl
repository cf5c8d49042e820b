ptf ~
~ slope              ~ ~ level              ~
