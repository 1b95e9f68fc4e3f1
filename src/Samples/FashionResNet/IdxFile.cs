using System.IO.Compression;
using static TorchSharp.torch;

namespace FashionResNet;

/// <summary>
/// Reads the gzipped IDX files in which Fashion-MNIST ships; Debian puts them in <c>/usr/share/datasets/fashion-mnist</c>.
/// </summary>
internal static class IdxFile
{
    private const int Side = 28;

    public static (Tensor Images, Tensor Labels) Read(string folder, string name)
    {
        byte[] pixels = Values(Path.Combine(folder, $"{name}-images-idx3-ubyte.gz"), dimensions: 3),
            labels = Values(Path.Combine(folder, $"{name}-labels-idx1-ubyte.gz"), dimensions: 1);
        if (labels.Length == 0 || pixels.Length != labels.Length * Side * Side || labels.Max() > 9)
            throw new InvalidDataException(
                $"The {name} files in {folder} do not hold one {Side} by {Side} image for each label from 0 to 9.");
        return (tensor(pixels, [labels.Length, 1, Side, Side]).to(ScalarType.Float32).div_(255), tensor(labels).to(ScalarType.Int64));
    }

    private static byte[] Values(string path, byte dimensions)
    {
        using var packed = new GZipStream(File.OpenRead(path), CompressionMode.Decompress);
        using var bytes = new MemoryStream();
        packed.CopyTo(bytes);
        return bytes.ToArray() is [0, 0, 8, var found, .. var rest] && found == dimensions && rest.Length >= 4 * dimensions
            ? rest[(4 * dimensions)..]
            : throw new InvalidDataException($"{path} is not an IDX file of bytes in {dimensions} dimensions.");
    }
}
