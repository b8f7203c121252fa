// Serves the GraphiQL editor from node_modules, so that it works offline and contacts no third party.
import { createReadStream } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import type { FastifyInstance } from 'fastify'

const require = createRequire(import.meta.url)

const ASSETS = {
  'react.js': [require.resolve('react/package.json'), 'umd/react.production.min.js'],
  'react-dom.js': [require.resolve('react-dom/package.json'), 'umd/react-dom.production.min.js'],
  'graphql-ws.js': [require.resolve('graphql-ws/package.json'), 'umd/graphql-ws.min.js'],
  'graphiql.js': [require.resolve('graphiql/package.json'), 'graphiql.min.js'],
  'graphiql.css': [require.resolve('graphiql/package.json'), 'graphiql.min.css'],
} as const

const FIRST_QUERY = `{
  appBskyFeedPost(first: 5) {
    nodes {
      text
      authorProfile { displayName }
      backlinks(collection: "app.bsky.feed.like") { totalCount }
    }
  }
}
`

const START = `const url = new URL('graphql', location.href).href
const wsClient = graphqlWs.createClient({ url: url.replace('http', 'ws') + '/ws' })
const fetcher = GraphiQL.createFetcher({ url, wsClient, enableIncrementalDelivery: false })
const editor = React.createElement(GraphiQL, { fetcher, defaultQuery: ${JSON.stringify(FIRST_QUERY)} })
ReactDOM.createRoot(document.getElementById('editor')).render(editor)
`

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Skyweir GraphQL</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="graphiql/graphiql.css">
<body style="margin: 0">
<div id="editor" style="height: 100dvh"></div>
${['react', 'react-dom', 'graphql-ws', 'graphiql', 'start'].map((name) => `<script src="graphiql/${name}.js"></script>`).join('\n')}
`

const POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; font-src data:"

export function graphiqlRoutes(server: FastifyInstance): void {
  const typeOf = (name: string) => `text/${name.endsWith('.css') ? 'css' : 'javascript'}; charset=utf-8`
  server.get('/graphiql', (_request, reply) =>
    reply.type('text/html; charset=utf-8').header('content-security-policy', POLICY).send(PAGE),
  )
  server.get('/graphiql/start.js', (_request, reply) => reply.type(typeOf('.js')).send(START))
  for (const [name, [manifest, file]] of Object.entries(ASSETS)) {
    server.get(`/graphiql/${name}`, (_request, reply) =>
      reply
        .type(typeOf(name))
        .header('cache-control', 'max-age=3600')
        .send(createReadStream(join(dirname(manifest), file))),
    )
  }
}
