import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { promisify } from 'node:util'
import { errorCode } from '@skyweir/runtime'
import { TooManyPixels } from './image.ts'
import { perceptualHash, SIDE } from './phash.ts'

const SECONDS = 30
const FRAMES_A_SECOND = 2
const TIMEOUT_MS = 60_000

/**
 * Hashes the mean of a video's first frames, so a still video matches its picture. Undefined if ffmpeg is
 * missing.
 */
export async function hashVideo(bytes: Buffer, mimeType: string, maxPixels: number, signal: AbortSignal) {
  await using input = await serveFromMemory(bytes)
  // `-f` fixes the container format. Otherwise a playlist disguised as a video could make ffmpeg fetch any
  // URL.
  const args = `-v error -nostdin -threads 1 -max_pixels ${maxPixels} -protocol_whitelist http,tcp
    -f ${mimeType === 'video/webm' ? 'matroska' : 'mov'} -i ${input.url} -map 0:v:0 -t ${SECONDS}
    -vf fps=${FRAMES_A_SECOND}:eof_action=pass,scale=${SIDE}:${SIDE}:flags=area -pix_fmt gray -f rawvideo pipe:1`
  const options = {
    encoding: 'buffer',
    env: { PATH: process.env.PATH },
    timeout: TIMEOUT_MS,
    killSignal: 'SIGKILL',
    signal,
  } as const
  const frames = await promisify(execFile)('ffmpeg', args.split(/\s+/), options).then(
    ({ stdout }) => stdout,
    (error) => {
      if (errorCode(error) === 'ENOENT') return undefined
      const said = String(error.stderr ?? '')
        .trim()
        .replaceAll(input.url, 'the video')
      if (said.includes('max pixel count'))
        throw new TooManyPixels(`a frame is over the limit of ${maxPixels} pixels`)
      throw new Error(`ffmpeg: ${said.split('\n').at(-1) || 'it was stopped'}`)
    },
  )
  if (!frames) return undefined
  if (frames.length === 0) throw new Error('it has no frames')
  const sum = new Float64Array(SIDE * SIDE)
  for (const [at, grey] of frames.entries()) sum[at % sum.length] = (sum[at % sum.length] ?? 0) + grey
  return { phash: perceptualHash(sum) }
}

/**
 * Serves the bytes on loopback for ffmpeg. MP4 needs seeking, which rules out a pipe, and they must stay off
 * the disk.
 */
async function serveFromMemory(bytes: Buffer) {
  const path = `/${randomUUID()}`
  const server = createServer(({ url, headers }, response) => {
    const from = Number(/^bytes=(\d+)-/.exec(headers.range ?? '')?.[1] ?? 0)
    if (url !== path || from >= bytes.length) return void response.writeHead(url === path ? 416 : 404).end()
    const range = `bytes ${from}-${bytes.length - 1}/${bytes.length}`
    response
      .writeHead(206, { 'content-range': range, 'content-length': bytes.length - from })
      .end(bytes.subarray(from))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`,
    async [Symbol.asyncDispose]() {
      server.closeAllConnections()
      await server[Symbol.asyncDispose]()
    },
  }
}
