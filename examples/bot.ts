// Receives the posts that mention a bot, and prints who said what. See docs/recipes.md.
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { Webhook } from 'standardwebhooks'

interface Mention {
  did: string
  commit: { record: { text: string } }
}

const webhook = new Webhook(process.env.SECRET ?? '')

createServer(async (request, response) => {
  try {
    const { did, commit } = webhook.verify(
      await text(request),
      request.headers as Record<string, string>,
    ) as Mention
    console.log(`${did}: ${JSON.stringify(commit.record.text)}`)
    response.end()
  } catch {
    response.writeHead(401).end()
  }
}).listen(Number(process.env.BOT_PORT ?? 8080), '127.0.0.1')
