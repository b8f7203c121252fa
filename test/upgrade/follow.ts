// A user's program: `node follow.ts ROOT NAME [LIMIT]` runs a consumer from the package in ROOT, and prints each change
// that it acknowledges. With a limit, it ends with the next change in hand and not acknowledged.
import { join } from 'node:path'

const [root, name, limit = Infinity] = process.argv.slice(2)
const { consumer } = await import(join(root, 'apps/cli/bin/library.js'))
const stopping = new AbortController()
process.on('SIGTERM', () => stopping.abort())

let count = 0
const options = { name, collections: ['app.*', 'com.*', 'org.*'], signal: stopping.signal }
for await (const change of consumer(options)) {
  if (count++ === Number(limit)) break
  console.log(JSON.stringify({ action: change.action, uri: change.uri, cid: change.cid }))
  change.ack()
}
