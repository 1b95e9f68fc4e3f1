using System.Buffers.Binary;
using System.Reflection;
using System.Reflection.Metadata;
using System.Reflection.Metadata.Ecma335;
using System.Reflection.PortableExecutable;

namespace SparCml.Build;

/// <summary>Sets <c>AggressiveOptimization</c> on every method of an assembly's hot path. HotPath.targets says why.</summary>
/// <remarks>The flag is one bit in a method's row of the metadata. Nothing moves, so the assembly's symbols stay valid.</remarks>
internal static class Program
{
    // A row of the method table starts with a four-byte address, which the implementation flags follow (ECMA-335, II.22.26).
    private const int FlagsOffsetBytes = 4;

    private static int Main(string[] args)
    {
        if (args is not [var path, var hotList, var coldList])
        {
            Console.Error.WriteLine("usage: MarkHotPath ASSEMBLY HOT,NAMES COLD,NAMES");
            return 2;
        }

        string[] hot = hotList.Split(',', StringSplitOptions.RemoveEmptyEntries);
        string[] cold = coldList.Split(',', StringSplitOptions.RemoveEmptyEntries);
        byte[] image = File.ReadAllBytes(path);
        using var file = new PEReader(new MemoryStream(image), PEStreamOptions.PrefetchMetadata);
        MetadataReader metadata = file.GetMetadataReader();
        TypeDefinition[] types = [.. metadata.TypeDefinitions.Select(metadata.GetTypeDefinition)];
        if (hot.Concat(cold).Except(types.SelectMany(type => NamesOf(metadata, type))).FirstOrDefault() is { } unknown)
        {
            Console.Error.WriteLine($"error: The hot path names {unknown}, which is no namespace or type of {Path.GetFileName(path)}.");
            return 1;
        }

        int tableOffset = file.PEHeaders.MetadataStartOffset + metadata.GetTableMetadataOffset(TableIndex.MethodDef);
        foreach (TypeDefinition type in types)
        {
            string[] names = NamesOf(metadata, type);
            if (!names.Intersect(hot).Any() || names.Intersect(cold).Any())
                continue;
            foreach (MethodDefinitionHandle handle in type.GetMethods())
            {
                int rowOffset = tableOffset + ((MetadataTokens.GetRowNumber(handle) - 1) * metadata.GetTableRowSize(TableIndex.MethodDef));
                Mark(metadata, metadata.GetMethodDefinition(handle), image.AsSpan(rowOffset + FlagsOffsetBytes));
            }
        }

        File.WriteAllBytes(path, image);
        return 0;
    }

    /// <summary>The type's namespace and full name. A nested type, such as a state machine, goes by those of the outermost.</summary>
    private static string[] NamesOf(MetadataReader metadata, TypeDefinition type)
    {
        if (type.IsNested)
            return NamesOf(metadata, metadata.GetTypeDefinition(type.GetDeclaringType()));
        string space = metadata.GetString(type.Namespace);
        string nameWithoutArity = metadata.GetString(type.Name).Split('`')[0];
        return [space, $"{space}.{nameWithoutArity}"];
    }

    private static void Mark(MetadataReader metadata, MethodDefinition method, Span<byte> flags)
    {
        bool hasBody = method.RelativeVirtualAddress != 0;
        bool runsOnce = metadata.StringComparer.Equals(method.Name, ConstructorInfo.TypeConstructorName);
        if (hasBody && !runsOnce)
            BinaryPrimitives.WriteUInt16LittleEndian(flags, (ushort)(method.ImplAttributes | MethodImplAttributes.AggressiveOptimization));
    }
}
