// A Sparkplug edge node with one device. It takes a JSON command a line, and answers each.
// Usage: node edge_node.js mqtt://host:port
const readline = require("node:readline");
const sparkplug = require("sparkplug-client");

const client = sparkplug.newClient({
  serverUrl: process.argv[2],
  username: "",
  password: "",
  groupId: "plant",
  edgeNode: "edge",
  clientId: "edge",
  mqttOptions: { reconnectPeriod: 200 },
});
const metrics = new Map();
let births = 0;

function birth() {
  if (!metrics.size || !client.connected) return;
  const timestamp = Date.now();
  const rebirth = { name: "Node Control/Rebirth", type: "Boolean", value: false };
  client.publishNodeBirth({ timestamp, metrics: [rebirth] });
  client.publishDeviceBirth("saw", { timestamp, metrics: [...metrics.values()] });
  births += 1;
}

const commands = {
  define(types) {
    for (const [name, [type, value]] of Object.entries(types)) {
      metrics.set(name, { name, alias: metrics.size + 1, type, value });
    }
    birth();
  },
  // `dropped` spends a sequence number on a message that never arrives.
  data({ values, time = Date.now(), dropped, compress, ...flags }) {
    const sent = Object.entries(values).map(([name, value]) => {
      const metric = metrics.get(name);
      if (!flags.isHistorical) metric.value = value;
      return { alias: metric.alias, type: metric.type, value, timestamp: time, ...flags };
    });
    if (dropped) client.incrementSeqNum();
    else if (client.connected) {
      client.publishDeviceData("saw", { timestamp: Date.now(), metrics: sent }, { compress });
    }
  },
  births: () => births,
  connected: () => client.connected,
};

client.on("birth", birth);
client.on("error", () => client.client.reconnect());
client.on("ncmd", (payload) => {
  if (payload.metrics.some((m) => m.name === "Node Control/Rebirth" && m.value)) birth();
});
readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const [name, argument] = JSON.parse(line);
    console.log(`= ${JSON.stringify(commands[name](argument) ?? null)}`);
  })
  .on("close", () => process.exit());
