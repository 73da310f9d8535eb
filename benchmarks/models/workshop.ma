// Jobs of two kinds wait for one machine, and a scheduler picks the kind to serve next.
ma

const int room;

module workshop
  short : [0..room];  long : [0..room];
  serving : [0..2];  // nothing, a short job or a long one
  [take_short] serving=0 & short>0 -> (serving'=1) & (short'=short-1);
  [take_long] serving=0 & long>0 -> (serving'=2) & (long'=long-1);
  <> short<room -> 3 : (short'=short+1);
  <> long<room -> 1 : (long'=long+1);
  <> serving=1 -> 5 : (serving'=0);
  <> serving=2 -> 2 : (serving'=0);
endmodule

label "crowded" = short+long>=room;
