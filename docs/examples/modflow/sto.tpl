BEGIN griddata
  ICONVERT
    CONSTANT 0
  SS
    CONSTANT {{storage}}
  SY
    CONSTANT 0.0
END griddata
BEGIN period 1
  TRANSIENT
END period
