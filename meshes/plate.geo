// A square plate with a hexagonal hole, for the triangular lattice of spacing 1.
// The hole's rim passes through every lattice site on it; acfem fills the hole with the lattice.
side = 8;    // of the hole: at least domain.core + 2
half = 60;   // of the plate

For k In {0:5}
  Point(k + 1) = {side * Cos(k * Pi / 3), side * Sin(k * Pi / 3), 0, 1.2};
EndFor
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Transfinite Curve{1:6} = side + 1;

Point(11) = {-half, -half, 0, 25};
Point(12) = {half, -half, 0, 25};
Point(13) = {half, half, 0, 25};
Point(14) = {-half, half, 0, 25};
For k In {1:4}
  Line(10 + k) = {10 + k, 11 + k % 4};
EndFor

Curve Loop(1) = {11:14};
Curve Loop(2) = {1:6};
Plane Surface(1) = {1, 2};
Physical Surface("continuum") = {1};
