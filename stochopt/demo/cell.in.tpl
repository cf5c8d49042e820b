Iph = {{Iph}}
I0 = {{I0}}
Rs = {{Rs}}
Rsh = {{Rsh}}
n = {{n}}
