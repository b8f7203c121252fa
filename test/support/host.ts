import { once } from 'node:events'
import { createServer } from 'node:http'
import { onTestFinished } from 'vitest'

/** An HTTP server on loopback for one test, which keeps count of what it is asked. */
export async function startHost(answer) {
  const host = { url: '', port: 0, connections: 0, paths: [], open: 0, mostOpen: 0 }
  const server = createServer((request, response) => {
    host.paths.push(request.url)
    host.mostOpen = Math.max(host.mostOpen, ++host.open)
    response.on('close', () => host.open--)
    answer(response, request)
  }).on('connection', () => host.connections++)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  host.port = server.address().port
  host.url = `http://127.0.0.1:${host.port}`
  return host
}
