// An OPC UA server. It takes a JSON command a line, and answers each.
// Usage: node controller.js PORT FOLDER '{"Saw.Weight": ["Float", 0], ...}'
// FOLDER has server.crt and server.key. The user gauge has the password secret.
const path = require("node:path");
const readline = require("node:readline");
const opcua = require("node-opcua");

const [port, folder, initial] = process.argv.slice(2);
const variables = new Map();

function set({ values, status = "Good" }) {
  for (const [name, value] of Object.entries(values)) {
    const { node, dataType } = variables.get(name);
    node.setValueFromSource({ dataType, value }, opcua.StatusCodes[status], new Date());
  }
}

const commands = { set, get: (name) => variables.get(name).node.readValue().value.value };

async function main() {
  const trusting = (name) =>
    new opcua.OPCUACertificateManager({
      rootFolder: path.join(folder, name),
      automaticallyAcceptUnknownCertificate: true,
    });
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    certificateFile: path.join(folder, "server.crt"),
    privateKeyFile: path.join(folder, "server.key"),
    serverCertificateManager: trusting("pki"),
    userCertificateManager: trusting("users"),
    serverInfo: { applicationUri: "urn:server" },
    serverCapabilities: { maxSessions: 50, minSupportedSampleRate: 10 },
    maxConnectionsPerEndpoint: 50,
    userManager: { isValidUser: (name, password) => name === "gauge" && password === "secret" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const line = space.getOwnNamespace().addFolder(space.rootFolder.objects, { browseName: "Line" });
  for (const [name, [dataType, value]] of Object.entries(JSON.parse(initial))) {
    const node = space.getOwnNamespace().addVariable({
      componentOf: line,
      nodeId: `s=${name}`,
      browseName: name,
      dataType,
      minimumSamplingInterval: 0,
    });
    variables.set(name, { node, dataType });
    set({ values: { [name]: value } });
  }
  await server.start();
  readline
    .createInterface({ input: process.stdin })
    .on("line", (text) => {
      const [name, argument] = JSON.parse(text);
      console.log(`= ${JSON.stringify(commands[name](argument) ?? null)}`);
    })
    .on("close", () => process.exit());
}

main();
