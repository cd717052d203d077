// An embankment, 4 m high, on two layers, in second-order quadrilaterals at survey coordinates.
// Mesh it with:  gmsh -2 embankment.geo
east = 452000;  // the centre line (m)
level = 118;    // the ground surface (m)

Point(1) = {east - 30, level - 14, 0};
Point(2) = {east + 30, level - 14, 0};
Point(3) = {east + 30, level - 6, 0};
Point(4) = {east - 30, level - 6, 0};
Point(5) = {east + 30, level, 0};
Point(6) = {east + 12, level, 0};
Point(7) = {east - 12, level, 0};
Point(8) = {east - 30, level, 0};
Point(9) = {east + 4, level + 4, 0};
Point(10) = {east - 4, level + 4, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Line(5) = {3, 5};
Line(6) = {5, 6};
Line(7) = {6, 7};
Line(8) = {7, 8};
Line(9) = {8, 4};
Line(10) = {6, 9};
Line(11) = {9, 10};
Line(12) = {10, 7};
Curve Loop(1) = {1:4};
Curve Loop(2) = {-3, 5:9};
Curve Loop(3) = {-7, 10:12};
For i In {1:3}
  Plane Surface(i) = {i};
EndFor

Transfinite Curve{1, 3} = 21;
Transfinite Curve{6, 8} = 7;
Transfinite Curve{7, 11} = 9;
Transfinite Curve{2, 4, 5, 9, 10, 12} = 4;
Transfinite Surface{1, 3};
Transfinite Surface{2} = {4, 3, 5, 8};
Recombine Surface{1:3};
Mesh.ElementOrder = 2;

Physical Surface("sand") = {1};
Physical Surface("clay") = {2};
Physical Surface("fill") = {3};
Physical Curve("base") = {1};
Physical Curve("left") = {4, 9};
Physical Curve("right") = {2, 5};
Physical Curve("crest") = {11};
