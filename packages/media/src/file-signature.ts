// Which decoder, if any, may be given a blob. Other formats never reach one, least of all SVG.
// Not the file-type package: it skips a leading BOM or ID3 tag, so it can disagree with sharp about the format.
import { filetypename } from 'magic-bytes.js'

/** Every signature below is within these first bytes. */
const HEADER_BYTES = 12

/** By magic-bytes.js's name for the format. Any Matroska file counts as WebM, since ffmpeg reads both alike. */
const TYPES = [
  ['jpg', 'image/jpeg'],
  ['png', 'image/png'],
  ['gif', 'image/gif'],
  ['webp', 'image/webp'],
  ['webm', 'video/webm'],
] as const

/** ISO media files go by their `ftyp` brand, since the library calls HEIC, animated AVIF and M4A audio `mp4`. */
const ISO_BRANDS = [
  [/^ftypavi[fs]/, 'image/avif'],
  [/^ftypqt {2}/, 'video/quicktime'],
  [/^ftyp(iso.|mp4.|avc1|M4V |dash|3gp.)/s, 'video/mp4'],
] as const

/** The MIME type that the bytes begin as, if it is an image or a video that Skyweir decodes. */
export function decodableType(bytes: Buffer): string | undefined {
  const formats = filetypename(bytes.subarray(0, HEADER_BYTES))
  const brand = bytes.toString('latin1', 4, HEADER_BYTES)
  const match =
    TYPES.find(([format]) => formats.includes(format)) ?? ISO_BRANDS.find(([pattern]) => pattern.test(brand))
  return match?.[1]
}
