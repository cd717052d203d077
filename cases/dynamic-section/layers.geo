// Three dipping layers, 80 m wide and 24 m deep, on a level base.
// Mesh it with:  gmsh -2 layers.geo       (add -clscale 0.5 for elements of half the size)
width = 80;
left[] = {0, -5, -13, -24};   // the level of each layer's top, and of the base (m)
right[] = {0, -9, -17, -24};
size[] = {2, 2, 3, 4};        // element size at each level (m)

For i In {0:3}
  Point(1 + i) = {0, left[i], 0, size[i]};
  Point(11 + i) = {width, right[i], 0, size[i]};
  Line(1 + i) = {1 + i, 11 + i};
EndFor
For i In {0:2}
  Line(11 + i) = {1 + i, 2 + i};
  Line(21 + i) = {11 + i, 12 + i};
  Curve Loop(1 + i) = {11 + i, 2 + i, -(21 + i), -(1 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor

Physical Surface("upper") = {1};
Physical Surface("middle") = {2};
Physical Surface("lower") = {3};
Physical Curve("base") = {4};
Physical Curve("left") = {11:13};
Physical Curve("right") = {21:23};
Physical Curve("surface") = {1};
