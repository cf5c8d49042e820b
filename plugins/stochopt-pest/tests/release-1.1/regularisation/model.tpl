ptf ~
~         size         ~ ~         rate         ~ ~         twin         ~ ~         base         ~
