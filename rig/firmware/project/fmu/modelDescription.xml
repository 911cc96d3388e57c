<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="bms" guid="cellrig-bms-1" generationTool="cellrig"
    description="The state of charge of one cell. Positive current is charge.">
  <CoSimulation modelIdentifier="bms" canHandleVariableCommunicationStepSize="true"
      canBeInstantiatedOnlyOncePerProcess="true" canNotUseMemoryManagementFunctions="true"
      canGetAndSetFMUstate="true" canSerializeFMUstate="true"/>
  <DefaultExperiment startTime="0" stepSize="0.1"/>
  <ModelVariables>
    <ScalarVariable name="soc0" valueReference="0" causality="parameter" variability="fixed"><Real start="0.5"/></ScalarVariable>
    <ScalarVariable name="capacity_ah" valueReference="1" causality="parameter" variability="fixed" description="0 stands for the model's"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="current_a" valueReference="2" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="voltage_v" valueReference="3" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="temperature_c" valueReference="4" causality="input"><Real start="25"/></ScalarVariable>
    <ScalarVariable name="soc" valueReference="5" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="soc_std" valueReference="6" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="capacity_ah_out" valueReference="7" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="voltage_v_out" valueReference="8" causality="output"><Real/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs>
      <Unknown index="6" dependencies=""/>
      <Unknown index="7" dependencies=""/>
      <Unknown index="8" dependencies=""/>
      <Unknown index="9" dependencies=""/>
    </Outputs>
    <InitialUnknowns>
      <Unknown index="6"/>
      <Unknown index="7"/>
      <Unknown index="8"/>
      <Unknown index="9"/>
    </InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
