// The load, in a process of its own so that its CPU time is not the service's. For each message
// { port, requests } it makes that many requests over keep-alive connections, then answers with
// the number that succeeded.
import { connect } from 'node:net';

const CONNECTIONS = 32;
const REQUEST = 'GET /orders HTTP/1.1\r\nHost: localhost\r\n\r\n';

process.on('disconnect', () => process.exit());
process.on('message', async ({ port, requests }) => {
  let left = requests;
  let succeeded = 0;
  const client = async () => {
    const socket = connect(port, '127.0.0.1').setEncoding('latin1');
    const ask = () => (left-- > 0 ? socket.write(REQUEST) : socket.end());
    let answer = '';
    ask();
    for await (const chunk of socket) {
      answer += chunk;
      // Each body is one flat JSON object.
      if (!answer.endsWith('}')) continue;
      if (answer.startsWith('HTTP/1.1 200')) succeeded++;
      answer = '';
      ask();
    }
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, client));
  process.send(succeeded);
});
