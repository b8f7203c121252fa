import sharp from 'sharp'
import { expect, test } from 'vitest'
import { decodableType } from './file-signature.ts'

const typeOf = (header) => decodableType(Buffer.from(header, 'latin1'))
const iso = (brand) => `\0\0\0\x18ftyp${brand}\0\0\0\0isom`
const SVG = '<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>'

test.each(['jpeg', 'png', 'gif', 'webp', 'avif'])('a real %s image is recognised', async (format) => {
  const image = sharp({ create: { width: 8, height: 8, channels: 3, background: 'red' } })
  expect(decodableType(await image.toFormat(format).toBuffer())).toBe(`image/${format}`)
})

test.each([
  ['an old GIF', 'GIF87a', 'image/gif'],
  ['an animated AVIF', iso('avis'), 'image/avif'],
  ['QuickTime', iso('qt  '), 'video/quicktime'],
  ['Matroska', '\x1aE\xdf\xa3\x01\0\0\0', 'video/webm'],
  ...['isom', 'iso6', 'mp42', 'avc1', 'M4V ', 'dash', '3gp5'].map((brand) => [
    brand,
    iso(brand),
    'video/mp4',
  ]),
])('%s is recognised by its header', (_name, header, type) => {
  expect(typeOf(header)).toBe(type)
})

test.each([
  ['an empty blob', ''],
  ['a header that is cut short', '\0\0\0\x18ftyp'],
  ['SVG', SVG],
  ['SVG after the letters GIF', `GIF${SVG}`],
  ['SVG with a brand at its eighth byte', `<!--    avif-->${SVG}`],
  ['a GIF after a byte-order mark', '\xef\xbb\xbfGIF89a'],
  ['TIFF', 'II*\0\x08\0\0\0'],
  ['HEIC', iso('heic')],
  ['M4A audio', iso('M4A ')],
  ['WAV audio', 'RIFF\x24\0\0\0WAVE'],
  ['a playlist', '#EXTM3U\n'],
])('%s gets no decoder', (_name, header) => {
  expect(typeOf(header)).toBeUndefined()
})
