<?xml version="1.0" encoding="ISO-8859-1"?>
<mbf version="4.0" xmlns="http://www.mbfbioscience.com/2007/neurolucida">
  <contour name="Pia"><point x="-90" y="90" z="0" d="1"/><point x="90" y="90" z="0" d="1"/></contour>
  <contour name="Cell Body"><point x="4" y="0" z="-1" d="0.2"/><point x="0" y="4" z="-1" d="0.2"/>
    <point x="-4" y="0" z="-1" d="0.2"/><point x="0" y="-4" z="-1" d="0.2"/></contour>
  <contour name="Cell Body"><point x="4" y="0" z="1" d="0.2"/><point x="0" y="4" z="1" d="0.2"/>
    <point x="-4" y="0" z="1" d="0.2"/><point x="0" y="-4" z="1" d="0.2"/></contour>
  <tree type="Dendrite">
    <point x="0" y="5" z="0" d="2"/><spine><point x="3" y="6" z="0" d="1"/></spine><point x="0" y="15" z="0" d="2"/>
    <branch><point x="-6" y="23" z="0" d="1"/></branch>
    <branch><marker name="dot"><point x="50" y="50" z="0" d="1"/></marker><point x="6" y="23" z="0" d="1"/></branch>
  </tree>
  <tree type="Axon"><point x="0" y="-5" z="0" d="1"/><point x="0" y="-25" z="0" d="1"/></tree>
</mbf>
