A common-emitter amplifier
VCC vcc 0 {{supply}}
VIN in 0 AC 1
RS in coupled 1k
C1 coupled base 1u
R1 vcc base 100k
R2 base 0 22k
RC vcc out 4.7k
RE emitter 0 1k
CE emitter 0 47u
Q1 out base emitter transistor
.model transistor NPN (IS=1e-14 BF={{beta}} CJC={{Cbc}} VAF=80)
.options reltol=1e-9
.ac dec 20 1 1e7
.print ac vdb(out)
.end
