import { text as readText } from 'node:stream/consumers'
import { startHost } from './host.ts'
import { until } from './until.ts'

/** `answer` gives a status, or a status and headers. What is answered with 200 is `taken`. */
export async function receiver(answer = (_delivery) => undefined) {
  const attempts = []
  const { url } = await startHost(async (response, request) => {
    const body = await readText(request)
    const delivery = {
      path: request.url,
      headers: request.headers,
      body,
      events: [JSON.parse(body)].flat(),
      at: performance.now(),
    }
    const [status, headers] = [answer(delivery) ?? 200].flat()
    attempts.push({ ...delivery, status })
    if (status === 'cut') response.destroy()
    else response.writeHead(status, headers).end()
  })
  const taken = (path = '/') =>
    attempts
      .filter((attempt) => attempt.status === 200 && attempt.path === path)
      .flatMap(({ events }) => events)
  const texts = (path = '/') => taken(path).flatMap(({ commit }) => commit?.record?.text ?? [])
  return {
    url,
    attempts,
    taken,
    texts,
    has: (text, path = '/') => until(`"${text}" has come to ${path}`, () => texts(path).includes(text)),
  }
}
