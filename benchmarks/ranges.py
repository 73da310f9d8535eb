"""Time a box of six constants on 100,000 states, as a multiple of one ordinary check. Each is a whole process."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

BANKS = """ctmc
const double a = 0.01; const double b = 0.011; const double c = 0.012; const double d = 0.013; const double e = 0.014;
const double mu = 1;
module A  x1 : [0..9];  [] x1<9 -> (9-x1)*a : (x1'=x1+1);  [] x1>0 -> mu : (x1'=x1-1);  endmodule
module B = A [x1=x2, a=b] endmodule  module C = A [x1=x3, a=c] endmodule
module D = A [x1=x4, a=d] endmodule  module E = A [x1=x5, a=e] endmodule
label "short" = x1+x2+x3+x4+x5 >= 8;
"""
BOX = "a=0.01..0.02,b=0.01..0.02,c=0.01..0.015,d=0.005..0.02,e=0.01..0.03,mu=1..1.5"
PROPERTIES = ['S=? [ "short" ]', 'T=? [ F "short" ]', 'P=? [ F<=10 "short" ]', 'P=? [ F<=100 "short" ]']


def seconds(*arguments: str) -> float:
    start = time.perf_counter()
    output = subprocess.run([sys.executable, "-m", "mc", "check", *arguments], capture_output=True, text=True).stdout
    assert " bound " in output and "wider" not in output, output
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "banks.prism")).write_text(BANKS)
        for text in PROPERTIES:
            plain, box = seconds(str(model), text), seconds(str(model), text, "--const", BOX)
            print(f"{text:26} one check {plain:5.2f} s, the box {box:6.2f} s: {box / plain:.1f} times", flush=True)
