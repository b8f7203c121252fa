/** The first that matches applies. No decoder sees bytes of any other kind, least of all the one for SVG. */
const SIGNATURES: [RegExp, string][] = [
  [/^\xff\xd8\xff/, 'image/jpeg'],
  [/^\x89PNG/, 'image/png'],
  [/^GIF8/, 'image/gif'],
  [/^RIFF.{4}WEBP/s, 'image/webp'],
  [/^.{4}ftypavi[fs]/s, 'image/avif'],
  [/^.{4}ftypqt {2}/s, 'video/quicktime'],
  [/^.{4}ftyp(iso.|mp4.|avc1|M4V |dash|3gp.)/s, 'video/mp4'],
  [/^.E\xdf\xa3/s, 'video/webm'],
]

/** The MIME type that the bytes show, if it is one that can be read. */
export function sniff(bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, 12)
  return SIGNATURES.find(([signature]) => signature.test(start))?.[1]
}
