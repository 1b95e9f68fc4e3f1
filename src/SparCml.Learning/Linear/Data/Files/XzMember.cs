using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Security.Cryptography;
using SharpCompress.Compressors.Xz;
using Crc32 = System.IO.Hashing.Crc32;

namespace SparCml.Learning.Linear;

/// <summary>One stream of an xz file. It takes exactly that stream's bytes from the file, and leaves the file open.</summary>
/// <remarks>SharpCompress's own stream skips the blocks' checksums, so this one has it decode the blocks, and checks them itself.</remarks>
internal sealed class XzMember(LookaheadStream file) : ForwardStream(Null)
{
    // ECMA-182's polynomial with its bits reversed. The runtime's Crc64 has them the other way round.
    private const ulong Polynomial = 0xC96C5795D7870F42;

    private static readonly ulong[] s_remainders = [.. Enumerable.Range(0, 256).Select(value => RemainderOf((ulong)value))];

    private readonly XZHeader _header = XZHeader.FromStream(file);
    private readonly Crc32 _crc32 = new();
    private readonly IncrementalHash _sha256 = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
    private ulong _crc64 = ulong.MaxValue;
    private XZBlock? _block;
    private bool _hasEnded;

    public override int Read(byte[] buffer, int offset, int count)
    {
        while (!_hasEnded && count > 0)
        {
            // The index comes after the last block, and begins with a zero.
            if (_block is null && file.Peek(1) is [0, ..])
            {
                XZIndex.FromStream(file, indexMarkerAlreadyVerified: false);
                XZFooter.FromStream(file);
                _hasEnded = true;
                break;
            }

            _block ??= new XZBlock(file, CheckType.NONE, checkSize: 0);
            int read = _block.Read(buffer, offset, count);
            AddToCheck(buffer.AsSpan(offset, read));
            if (read < count)
                EndBlock();
            if (read > 0)
                return read;
        }

        return 0;
    }

    protected override void Dispose(bool disposing)
    {
        _block?.Dispose();
        _sha256.Dispose();
        base.Dispose(disposing);
    }

    private static ulong RemainderOf(ulong value)
    {
        for (int bit = 0; bit < 8; bit++)
            value = (value >> 1) ^ ((value & 1) * Polynomial);
        return value;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddToCheck(ReadOnlySpan<byte> bytes)
    {
        switch (_header.BlockCheckType)
        {
            case CheckType.CRC32:
                _crc32.Append(bytes);
                break;
            case CheckType.SHA256:
                _sha256.AppendData(bytes);
                break;
            case CheckType.CRC64:
                foreach (byte next in bytes)
                    _crc64 = s_remainders[(byte)(_crc64 ^ next)] ^ (_crc64 >> 8);
                break;
        }
    }

    private void EndBlock()
    {
        byte[] stated = new byte[_header.BlockCheckSize];
        file.ReadExactly(stated);
        bool isRight = _header.BlockCheckType switch
        {
            CheckType.CRC32 => stated.SequenceEqual(_crc32.GetHashAndReset()),
            CheckType.SHA256 => stated.SequenceEqual(_sha256.GetHashAndReset()),
            CheckType.CRC64 => BinaryPrimitives.ReadUInt64LittleEndian(stated) == ~_crc64,
            _ => stated is [],
        };
        if (!isRight)
            throw new InvalidDataException("A block's checksum is wrong.");
        _crc64 = ulong.MaxValue;
        _block = null;
    }
}
